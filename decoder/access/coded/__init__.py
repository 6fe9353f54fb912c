"""The blind receiver of the `coded` scheme. `receiver.py` joins the other files into its methods."""
