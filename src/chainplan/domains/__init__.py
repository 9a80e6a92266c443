"""Chains across providers who keep their networks private."""
