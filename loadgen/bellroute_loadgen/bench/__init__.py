"""Driving a stack in real time, and working out what it did."""
