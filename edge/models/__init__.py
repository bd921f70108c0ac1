"""Process models, each written once in CasADi."""
