"""How far to trust a fit: the part of `Fit` that checks it and reports on it."""


class Assessment:
    """The methods of `Fit` that judge it."""
