"""Drivers on libiio: a Pluto or another AD9361, and the Phaser kit."""
