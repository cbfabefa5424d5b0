"""The stream whose structure is learnt."""
