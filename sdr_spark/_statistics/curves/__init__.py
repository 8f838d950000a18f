"""Smooth logistic curves of a few scores, which the link and the curved method both fit."""
