"""Write one study of calls or dosages in each genotype format. G is the reference allele, and A the counted one."""

from pathlib import Path

import bed_reader
import numpy as np
import pgenlib

VCF_FIELDS = {"GT": "Number=1,Type=String", "DS": "Number=A,Type=Float", "GP": "Number=G,Type=Float"}
HAPMAP_COLUMNS = "rs#\talleles\tchrom\tpos\tstrand\tassembly#\tcenter\tprotLSID\tassayLSID\tpanelLSID\tQCcode"


def people(n_people):
    return [f"I{row}" for row in range(n_people)]


def loci_of(n_variants, loci):
    return loci or [("1", 100 + variant) for variant in range(n_variants)]


def write_classes(y):
    Path("c.csv").write_text("IID,y\n" + "".join(f"I{row},{value}\n" for row, value in enumerate(y)))
    return "c.csv"


def write_bed(calls, loci=None):
    n_people, n_variants = calls.shape
    chromosomes, positions = zip(*loci_of(n_variants, loci), strict=True)
    properties = {"iid": people(n_people), "sid": [f"v{variant}" for variant in range(n_variants)]}
    properties |= {"chromosome": chromosomes, "bp_position": positions}
    properties |= {"allele_1": ["A"] * n_variants, "allele_2": ["G"] * n_variants}
    bed_reader.to_bed("b.bed", calls.astype(np.float32), properties)
    return "b.bed"


def write_pgen(values, loci=None, sex=None):
    n_people, n_variants = values.shape
    by_variant = np.ascontiguousarray(np.nan_to_num(values, nan=-9).T, np.float32)
    with pgenlib.PgenWriter(b"p.pgen", n_people, variant_ct=n_variants, dosage_present=True) as writer:
        writer.append_dosages_batch(by_variant)
    lines = [f"{name}\t{place}\tv{j}\tG\tA\n" for j, (name, place) in enumerate(loci_of(n_variants, loci))]
    Path("p.pvar").write_text("#CHROM\tPOS\tID\tREF\tALT\n" + "".join(lines))
    sex = [0] * n_people if sex is None else sex
    Path("p.psam").write_text("#IID\tSEX\n" + "".join(f"I{row}\t{code}\n" for row, code in enumerate(sex)))
    return "p.pgen"


def write_vcf_sites(sites, loci=None):
    """Each site is its alternative alleles, its FORMAT and the text of each sample."""
    loci = loci_of(len(sites), loci)
    lines = ["##fileformat=VCFv4.2", *(f"##contig=<ID={name}>" for name in dict(loci))]
    lines += [f'##FORMAT=<ID={field},{kind},Description="">' for field, kind in VCF_FIELDS.items()]
    lines.append("\t".join(["#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT", *people(len(sites[0][2]))]))
    for number, ((name, place), (alternatives, fields, samples)) in enumerate(zip(loci, sites, strict=True)):
        lines.append("\t".join([f"{name}\t{place}\tv{number}\tG\t{alternatives}\t.\t.\t.\t{fields}", *samples]))
    Path("v.vcf").write_text("\n".join(lines) + "\n")
    return "v.vcf"


def write_vcf(values, field="GT", loci=None):
    def text_of(value):
        if np.isnan(value):
            return "."
        chances = max(1 - value, 0), 1 - abs(1 - value), max(value - 1, 0)
        return {"GT": ["0/0", "0/1", "1/1"][int(value)], "DS": f"{value}", "GP": ",".join(map(str, chances))}[field]

    return write_vcf_sites([("A", field, list(map(text_of, variant))) for variant in values.T], loci)


def write_hapmap_sites(sites, loci=None):
    """Each site is its list of alleles and its calls."""
    lines = ["\t".join([HAPMAP_COLUMNS, *people(len(sites[0][1]))])]
    for number, ((name, place), (alleles, calls)) in enumerate(zip(loci_of(len(sites), loci), sites, strict=True)):
        lines.append("\t".join([f"v{number}", alleles, name, str(place), "+", *["NA"] * 6, *calls]))
    Path("h.hmp.txt").write_text("\n".join(lines) + "\n")
    return "h.hmp.txt"


def write_hapmap(calls, loci=None, spellings=("GG", "AG", "AA", "NN")):
    texts = np.array(spellings)[np.nan_to_num(calls, nan=3).astype(int)]
    return write_hapmap_sites([("G/A", variant) for variant in texts.T], loci)


def values_of(data):
    """Give the values (variants, people) of a dataset, with NaN for a missing one."""
    values = data._table.matrices[0].values[:, :].T
    return np.where(values == 3, np.nan, values)
