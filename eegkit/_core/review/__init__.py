"""A recording's review: the file of decisions, and how a run obeys them. See docs/review.md."""
