"""The papers' figures, regenerated. A module for each paper."""
