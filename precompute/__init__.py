"""The workstation side."""
