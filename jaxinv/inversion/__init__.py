"""Check, scale, run a method on one trace or a batch, judge, and scale back."""
