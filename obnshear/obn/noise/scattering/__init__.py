"""Vz noise that is a fixed filter of the wavefield."""
