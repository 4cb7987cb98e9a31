"""The dashboard: the only code in the package that imports Streamlit."""
