"""What a page says in plain words: its opening, and its scenarios."""
