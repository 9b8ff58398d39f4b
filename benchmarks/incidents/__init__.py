"""Incidents beside changes and a z-score: `python do bench incidents FOLDER`."""
