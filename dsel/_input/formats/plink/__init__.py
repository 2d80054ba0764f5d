"""PLINK: its binary genotypes, and the rules of its text files."""
