"""Forecasting a file from the command line: the run, the terminal and the chart."""
