"""From device profiles to a plan: the delivery model and the policies."""
