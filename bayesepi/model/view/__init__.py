"""A model drawn and typeset, for a notebook and for the report."""
