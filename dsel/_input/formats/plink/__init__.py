"""PLINK 1: its binary genotypes, and the rules of its text files."""
