"""Plotly figures from tables and traces. Nothing here knows of Streamlit."""
