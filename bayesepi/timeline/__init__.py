"""Time: its moments, the rhythm of reports, and the rows at which a model is solved."""
