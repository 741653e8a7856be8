"""The regional frequency model of Badesa, Teng and Strbac (2021)."""
