"""Populations that breed on their own, and the ask/tell strategy that runs one or several."""
