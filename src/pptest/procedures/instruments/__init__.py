"""Tests of an endogenous treatment's effect that hold however weak its instruments are."""
