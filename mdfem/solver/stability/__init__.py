"""Notices when long steps would hold the tissue at a state that is not stable."""
