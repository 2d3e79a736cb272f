"""dnorta beside its peers. Run `make bench`, or `make bench ONLY="mix wide"`."""
