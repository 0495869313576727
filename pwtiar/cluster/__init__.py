"""Work that starts pwtiar itself on other ranks: the check of an installation, and scaling studies."""
