"""Chains across operators who keep their networks private."""
