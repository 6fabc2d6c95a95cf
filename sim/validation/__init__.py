"""Calibrating an airport, and testing the result on traffic that was held out of the fit."""
