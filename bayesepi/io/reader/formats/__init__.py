"""From each kind of file to rows of texts, so that all kinds are then read alike."""
