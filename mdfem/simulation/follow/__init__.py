"""A mesh that follows the front: when it changes, into what, and what moves with it."""
