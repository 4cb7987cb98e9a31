"""The stepping schemes' exact means."""
