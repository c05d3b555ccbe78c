"""Solves of the bordered Newton matrix."""
