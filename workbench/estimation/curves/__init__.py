"""Curves that assume no family: Kaplan-Meier, Nelson-Aalen, Aalen-Johansen and Turnbull."""
