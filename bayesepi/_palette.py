"""The colours of plots and pages."""

# Okabe and Ito's colours, which stay distinct in the common kinds of colour blindness. Their
# yellow is left out: it is too faint on white.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
