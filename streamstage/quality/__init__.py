"""Whether a channel can be used: exact checks, the model's judgement, and backup derivations."""
