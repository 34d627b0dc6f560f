import gzip
import os

import numpy as np
import pytest
from astropy import units
from astropy.cosmology.units import littleh
from astropy.table import QTable

import threepcf_dask as tp
from threepcf_dask.errors import InputError
from threepcf_dask.mocks import linear_power, read_power, write_power

H = 0.7
K, POWER = (column[::40] for column in linear_power())
CLASS = """# Matter power spectrum P(k) at redshift z=0
# for k=1e-04 to 100 h/Mpc,
# number of wavenumbers equal to 31
#    1:k (h/Mpc)              2:P (Mpc/h)^3"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "pk.txt"


def saved(path, header, row="{k} {p}", k=K, power=POWER):
    rows = [row.format(n=n, k=each, p=p, other=3 * p) for n, (each, p) in enumerate(zip(k, power, strict=True))]
    path.write_text("\n".join([header, *rows, ""]), encoding="utf-8")
    return path


def test_what_is_written_is_read(path):
    write_power(path, *linear_power())
    np.testing.assert_allclose(read_power(path), linear_power(), rtol=1e-10)


@pytest.mark.parametrize(
    "content", ["# a model\r\nk,Pk\r\n0,0\r\n0.1,5e3 # peak\r\n\r\n1,60\r\n", "\ufeffk 0.5\n0 1\n.1, 5000,#a, b\n1\t60"]
)
def test_two_numbers_may_be_split_and_commented_in_any_way(path, content):
    path.write_bytes(content.encode())
    np.testing.assert_array_equal(read_power(path), [[0.1, 1], [5000, 60]])


@pytest.mark.parametrize(
    "header",
    [
        "",
        CLASS,
        "#           k/h    P",
        "# k/h [1/Mpc]  P [Mpc^3/h^3]",
        "# kh pk",
        "k [h/Mpc], P(k) [Mpc/h]^3",
        "# k [h Mpc^-1]  P(k) [h^-3 Mpc^3]",
        "# k(hMpc^-1) P(k,z=0)((h^-1 Mpc)^3)",
        r"# $k\,[h\,\mathrm{Mpc}^{-1}]$  $P_{\rm lin}(k)\,[(\mathrm{Mpc}/h)^{3}]$",
        "# k [h Mpc⁻¹]  P [h⁻³ Mpc³]",
        "# k/(h/Mpc)  P/(Mpc/h)**3",
        "k_hMpc,P_Mpc3_h3",
        "# k P\n# h/Mpc (Mpc/h)^3",
        "# k and P(k) in h/Mpc and (Mpc/h)^3",
        "# k in units of h/Mpc, P(k) in units of (Mpc/h)^3",
        "# k [h/Mpc] P [Mpc/h^3]",
        "# P(k) vs k",
        "# Power spectrum in k",
        "# k halofit",
        "# k b^2 P(k)",
        "# k P_no_shot_noise",
        "# k P(k) w/o shot noise",
        "# k P(k) from the transfer function T(k)",
        "# k values from CAMB's transfer function",
        "# P(k) = A k^n T(k)^2, with Eisenstein and Hu's transfer function",
        "# Linear power spectrum\n# transfer = EisensteinHu",
        "# log k spacing\n# k log-spaced\n# r = 0.1",
        "# H0 = 67.7 km/s/Mpc, k_pivot = 0.05 1/Mpc, k_max=10/Mpc, box 1000 Mpc, r_d = 147.1 Mpc, V = 1e9 Mpc^3",
        "# H0 [km/s/Mpc] = 67.7\n# pivot [1/Mpc]: 0.05\n# k P",
        "# Delta^2 = k^3 P / (2 pi^2) is not stored\n# k P",
        "# converted from k in 1/Mpc and P in Mpc^3\n# k [h/Mpc] P [(Mpc/h)^3]",
    ],
)
def test_a_table_in_our_units_keeps_its_bits(path, header):
    np.testing.assert_array_equal(read_power(saved(path, header), h=H), [K, POWER])
    np.testing.assert_array_equal(read_power(path), [K, POWER])


@pytest.mark.parametrize(
    ("header", "row"),
    [
        (",k,Pk", "{n},{k},{p}"),
        (";k;Pk", "{n};{k};{p}"),
        ("\tk\tP(k)", "{n}\t{k}\t{p}"),
        ('"k" "P"', '"{n}" {k} {p}'),
        ('"k" "linear power"', '"{n}" {k} {p}'),
        (",k,linear power", "{n},{k},{p}"),
        ("Unnamed: 0,k,power", "{n},{k},{p}"),
        ('"k [h/Mpc]","P(k, z=0) [(Mpc/h)^3]"', '"{k}","{p}"'),
        ("k;P;", "{k};{p};"),
        ("A title\nwavenumber|power spectrum", "{k}|{p}"),
        ("# P(k) k", "{p} {k}"),
        ("# k P sigma_P Nmodes", "{k} {p} {other} {n}"),
        ("k,P error,P", "{k},{other},{p}"),
        ("# log10(k) k Delta^2(k) P(k) k^3 P(k)", "{n} {k} {other} {p} {other}"),
        ("# 1:k (h/Mpc)  2:T  3:P (Mpc/h)^3", "{k} {other} {p}"),
        ("# column 1: modes\n# column 2: wavenumber k\n# column 3: linear matter power spectrum", "{n} {k} {p}"),
        ("# k [h/Mpc] z halofit [(Mpc/h)^3]", "{k} 0.5 {p}"),
        ("# shotnoise = 3e3\n# nmodes kmid kavg P0(k) P2(k) P4(k)", "{n} {other} {k} {p}+0.0j {other}+1j {other}-1j"),
        ("# k power", " ({k}+0j)  ({p}+0j)"),
    ],
)
def test_columns_are_found_by_their_names(path, header, row):
    np.testing.assert_array_equal(read_power(saved(path, header, row)), [K, POWER])


@pytest.mark.parametrize("content", ["k;P\n0,1;5000,5\n1;2E-101\n", " 0.1D+00  0.50005D+04\n 0.1D+01  0.2-100\n"])
def test_numbers_of_spreadsheets_and_fortran(path, content):
    path.write_text(content)
    np.testing.assert_array_equal(read_power(path), [[0.1, 1], [5000.5, 2e-101]])


@pytest.mark.parametrize("row", ["{k} {p}", "{k};{p}"])
@pytest.mark.parametrize("pack", [lambda text: gzip.compress(text.encode()), lambda text: text.encode("utf-16")])
def test_the_header_is_read_in_a_packed_or_wide_file(path, row, pack):
    path.write_bytes(pack(saved(path, "# k [1/Mpc] P [Mpc^3]", row, K * H, POWER / H**3).read_text()))
    np.testing.assert_allclose(read_power(path, h=H), [K, POWER], rtol=1e-14)


def test_a_pipe_is_read():
    out, into = os.pipe()
    os.write(into, b"0.1 5\n0.2 4\n")
    os.close(into)
    np.testing.assert_array_equal(read_power(f"/dev/fd/{out}"), [[0.1, 0.2], [5, 4]])
    os.close(out)


@pytest.mark.parametrize(
    ("header", "k_length", "power_length"),
    [
        *(
            (header, H, H)
            for header in (
                "# k [1/Mpc]  P [Mpc^3]",
                "k (Mpc^-1),P(k) (Mpc**3)",
                "# k[/Mpc] P[Mpc3]",
                "# k/Mpc^-1 P/Mpc^3",
                r"# $k$ [Mpc$^{-1}$]  $P(k)$ [Mpc$^3$]",
                "k_per_Mpc,Pk_Mpc3",
                "# 1:k (1/Mpc)  2:P (Mpc)^3",
                "# k P\n# [1/Mpc] [Mpc^3]",
                "# k [1/Mpc] P [Mpc^3] h=0.7",
                "# k [1/Mpc]: 31 values\n# P [Mpc^3]: linear",
                "# Units: 1/Mpc, Mpc^3",
                "# k is in inverse Mpc; the power spectrum at z = 0.5 in Mpc^3\n# k P",
                "# k: wavenumber (in 1/Mpc)\n# P: power (in Mpc^3)",
            )
        ),
        ("# k [h/Mpc]  P [Mpc^3]", 1, H),
        ("# k/h  P [Mpc^3]", 1, H),
        ("# k [1/Mpc]  P [(Mpc/h)^3]", H, 1),
        ("# k [h/kpc]  P [Gpc^3]", 1e-3, 1e3 * H),
    ],
)
def test_a_stated_unit_is_obeyed_and_needs_h(path, header, k_length, power_length):
    saved(path, header, k=K * k_length, power=POWER / power_length**3)
    np.testing.assert_allclose(read_power(path, h=H), [K, POWER], rtol=1e-14)
    with pytest.raises(InputError, match="needs h"):
        read_power(path)


@pytest.mark.filterwarnings("error")
def test_astropys_units_are_obeyed(path):
    def written(k, power):
        QTable({"power": power, "modes": np.arange(len(K)), "k": k}).write(path, format="ascii.ecsv", overwrite=True)
        return path

    length = units.Mpc / littleh
    np.testing.assert_array_equal(read_power(written(K / length, POWER * length**3)), [K, POWER])
    np.testing.assert_array_equal(read_power(written(K, POWER)), [K, POWER])
    np.testing.assert_allclose(read_power(written(K * H / units.Mpc, POWER * length**3), h=H), [K, POWER], rtol=1e-14)
    for unit in (units.m**3, units.K * length**3, units.Unit(1000 * length**3), units.Mpc**3 / littleh):
        with pytest.raises(InputError, match="unit"):
            read_power(written(K / length, POWER * unit), h=H)


@pytest.mark.parametrize(
    "name",
    [
        "Delta^2(k)", "Δ²(k)", r"$\Delta^2$", "delta2", "Delta_sq", "Delta^2(k) = k^3 P(k) / (2 pi^2)", "k^3 P(k)",
        "k^3 P(k) / (2 pi^2)", "k**3*P/(2*pi**2)", "k3Pk", "P(k) k^3", "P*k^3/2pi^2", "k P(k)", "kP(k)", "k*P", "ln P",
        "log10(P)", "logPk", "log10 P(k) [(Mpc/h)^3]", "T(k)", "Tk", "transfer function", "P(k)/P_nw(k)", "sqrt(P)",
        "dimensionless power", "P [dimensionless]", "P_scalar(k)", "P_err", "P2(k)", "nmodes",
        "k^3/(2 pi^2) P(k)", "(k^3/2pi^2)P(k)", "Pk_log10", "P [dex]", "Delta^2(k)  (z = 0, linear P(k) from CAMB)",
    ],
)  # fmt: skip
@pytest.mark.parametrize("start", ["# k ", "k [h/Mpc],"])
def test_a_column_that_is_not_the_spectrum_is_refused(path, start, name):
    with pytest.raises(InputError, match=r"is not P\(k\)"):
        read_power(saved(path, start + name), h=H)


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("# log10 k  P", "is not k"),
        ("ln(k),ln(P)", "is not k"),
        ("# log10(k [h/Mpc])  P", "is not k"),
        ("# r [Mpc/h]  xi(r)", "is not k"),
        ("# r [Mpc/h]  y", "is not k"),
        ("# for k=1e-5 to 1.1 1/Mpc\n# k P", "no unit for k"),
        ("# k [s/km]  P", "is not k"),
        ("# Dimensionless matter power spectrum", r"is not P\(k\)"),
        ("# Dimensionless matter power spectrum\n# k P", "dimensionless"),
        ("# Matter transfer function at z = 0", r"is not P\(k\)"),
        ("# k [h/Mpc]  P [(Mpc/h)^2]", "gives P the unit"),
        ("# k P\n# h/Mpc Mpc/h", "gives P the unit"),
        ("# k [h/Mpc]  P [10^4 (Mpc/h)^3]", "gives P the unit"),
        ("# k [Mpc/h]  P", "gives k the unit"),
        ("# k [1/Mpc]  P", "no unit for P"),
        ("# k [h/kpc]  P", "no unit for P"),
        ("# k  P [Mpc^3]", "no unit for k"),
        ("# All lengths are in Mpc\n# k P", "no unit for k"),
        ("# hubble_units = False\n# k P", "no unit for k"),
        ("# k went from h/Mpc to 1/Mpc", "more than one unit"),
        ("# kh [1/Mpc]  P [Mpc^3]", "more than one unit"),
    ],
)
def test_a_header_that_leaves_doubt_is_refused(path, header, message):
    with pytest.raises(InputError, match=rf"pk\.txt: .*{message}"):
        read_power(saved(path, header), h=H)


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("", "no line names each"),
        ("# k P", "no line names each"),
        ("# k P_lin P_nl", "several columns may be P.*'p_lin', 'p_nl'"),
        ("# k P(z=0) P(z=1)", "several columns may be P"),
        ("# k P1 P2", "several columns may be P"),
        ("# k P2 P4", "several columns may be P"),
        ("# k [1/Mpc] k [h/Mpc] P", "several columns may be k"),
        ("# k/h CDM baryon", "none of the columns"),
    ],
)
def test_a_spectrum_among_three_columns_is_not_guessed(path, header, message):
    with pytest.raises(InputError, match=message):
        read_power(saved(path, header, "{k} {p} {other}"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "cannot read"),
        (b"", "two or more rows"),
        (b"\xff\xfe\x00", "not text"),
        (b"0.1 5\n0.2 4 1\n0.3 3\n", "line 2 has 3 values"),
        (b"0.1\n0.2\n", "only one value"),
        (b"0.1 5\n0.2 four\n0.3 3\n", "row 2.*not a real number"),
        (b"0.1 5\n0.2 4+1j\n0.3 3\n", "row 2.*not a real number"),
        (b"k linear power\n1 0.1 5\n2 0.2 4\n", "row index"),
        (b"3\n0.1 5\n0.2 4\n", "cut short"),
        (b"0.1 5\n0.2 nan\n", "row 2.*not finite"),
        (b"-2 3\n-1 4\n", "row 1.*logarithm"),
        (b"0.2 5\n0.1 4\n", "row 2.*sorted"),
        (b"0.1 5\n0.2 -4\n", "row 2.*negative P"),
    ],
)
def test_a_bad_table_is_named_with_its_fault(path, content, message):
    if content is not None:
        path.write_bytes(content)
    with pytest.raises(InputError, match=rf"pk\.txt.*{message}"):
        read_power(path)


def test_a_run_and_reduce_take_h_from_the_cosmology(tmp_path):
    ours = {"kind": "gaussian", "power": saved(tmp_path / "ours.txt", "")}
    theirs = ours | {"power": saved(tmp_path / "theirs.txt", "# k [1/Mpc] P [Mpc^3]", k=K * H, power=POWER / H**3)}
    points = np.random.default_rng(0).uniform(0, 100, (300, 3))
    keys = {"box": 100, "ell_max": 0, "triangles": {"r": {"edges": [10, 20, 30]}}}
    cosmology = {"Om0": 0.3, "H0": 100 * H}
    right = tp.measure(points, covariance=ours, cosmology=cosmology, output=tmp_path / "out", **keys).xi["XI_ERR"]
    measured = tp.measure(points, covariance=theirs, cosmology=cosmology, **keys)
    for result in (measured, tp.reduce(tmp_path / "out", overrides={"covariance": theirs})):
        np.testing.assert_allclose(result.xi["XI_ERR"], right, rtol=1e-9)
    with pytest.raises(InputError, match="needs h"):
        tp.measure(points, covariance=theirs, cosmology={"Om0": 0.3}, **keys)
