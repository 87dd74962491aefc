"""Questions about a case that one run does not answer."""
