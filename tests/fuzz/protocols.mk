# The targets for the live protocols. They add to fuzz_sources, and to fuzz_libs what else they link.
