"""`read_payoffs`, on files as NumPy, pandas, R and spreadsheets write them."""

import logging

import numpy as np
import pandas as pd
import pytest

import barrierlab as bl

PAYOFFS = np.round(np.maximum(np.random.default_rng(1).normal(900, 1200, 40), 0), 2)
ENDS = np.round(np.linspace(80.5, 130.25, 40), 3)


@pytest.fixture
def read(tmp_path):
    def read(content, column=None):
        path = tmp_path / "payoffs.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return bl.read_payoffs(path, column).tolist()

    return read


def rows(form, head="", foot=""):
    """`form` has a path's number k, its end value s, and its payoff p, or g in German."""
    german = str.maketrans(",.", ".,")
    lines = (
        form.format(k=k, s=s, p=p, g=f"{p:,.2f}".translate(german))
        for k, (s, p) in enumerate(zip(ENDS, PAYOFFS, strict=True), 1)
    )
    return head + "\n".join(lines) + "\n" + foot


@pytest.mark.parametrize(
    "text",
    [
        "0\n12.5\n1234.25\n",
        "\ufeffpayoff\r\n0\r\n12.5\r\n1234.25\r\n\r\n",
        "0\n12,5\n1234,25",
        'Auszahlung\n0\n"12,5"\n"1.234,25"',
        "sep=;\nPfad;Wert\n1;0\n2;12,5\n3;1234,25\n;\n",
        ",payoff\n0,0.0\n1,12.5\n2,1234.25\n",
        ",0\n0,0.0\n1,12.5\n2,1234.25\n",
        'path,end,discounted payoff\n1,80,$0.00\n2,113,$12.50\n3,1400,"$1,234.25"',
        "1\t0\n2\t12.5\n3\t1.23425E+03",
        "[0, 12.5, 1234.25]",
        "0,12.5,1234.25",
        "payoff\n0\n12.5\n1234.25".encode("utf-16"),
        "Größe\n0\n12.5\n1234.25".encode("cp1252"),
    ],
)
def test_payoffs_are_read_as_a_spreadsheet_saves_them(read, text):
    assert read(text) == [0, 12.5, 1234.25]


FILES = {
    "savetxt": rows("{p:.18e}", "# payoff\n"),
    "savetxt with notes": rows("{k:.6e} {p:.6e}", "# seed 1, 50 steps\n# path payoff\n"),
    "savetxt with commas": rows("{k},{s},{p}", "# path,S_T,payoff\n"),
    "pandas series": pd.Series(PAYOFFS).to_csv(index=False),
    "pandas with an index": pd.Series(PAYOFFS).to_csv(),
    "pandas printed": pd.Series(PAYOFFS, name="payoff").to_string(dtype=True, name=True),
    "R table": rows('"{k}" {p}', '"x"\n'),
    "R csv": rows('"{k}",{p}', '"","x"\n'),
    "R csv2": rows('"{k}";{g}', '"";"x"\n'),
    "R short heading": rows('"{k}"\t{s}\t{p}', '"S"\t"payoff"\n'),
    "titles": rows("{k},{p}", "Up-and-out put,\nPaths,40\n,\nPath,Payoff\n"),
    "a title with numbers": rows("{p}", "Call, strike 100\n\nPayoff\n"),
    "total": rows("{k},{p}", "Path,Payoff\n", f",\nTotal,{PAYOFFS.sum():.2f}\n"),
    "statistics": rows("{k},{p}", "Path,Payoff\n", "Average,912.3\nStd dev,801.2\nN,40\n"),
    "an unlabelled mean": rows("{k},{p}", "Path,Payoff\n", f",{PAYOFFS.mean():.2f}\n"),
    "a total in French": rows("{k};{g}", "Chemin;Gain\n", "Somme;99,50\n"),
    "a total on top": rows("{k},{p}", "Path,Payoff\nTotal,99.5\n"),
    "euros": rows("{k};{g} €", "Pfad;Wert\n").encode("cp1252"),
    "euros on a Mac": rows("{k};{g} €", "Pfad;Wert\n").encode("mac-roman"),
    "pounds": rows('{k},"£{p:,.2f}"', "Path,Value\n").encode("cp1252"),
    "kronor": rows("{k};{g} kr", "Path;Value\n"),
    "accounting": rows('" ${p:,.2f} "', "Payoff\n").replace('" $0.00 "', " $-   "),
    "named paths": rows("path {k},{p}", "name,result\n"),
    "fenced": rows("{p}", "```csv\nPayoff\n", "```\n"),
    "an array": repr(PAYOFFS),
}


@pytest.mark.parametrize("name", FILES)
def test_every_payoff_is_read_and_nothing_else(read, name):
    assert read(FILES[name]) == PAYOFFS.tolist()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (rows("{k},{s},{p}", ",payoff,discounted\n"), "payoff, discounted"),
        (rows("{s},{p}", "stock_price,cashflow\n"), "stock_price, cashflow"),
        (rows("{s} {p}"), "columns 1, 2"),
        ('Payoff\n1.5\n""\n2.5\n3.5', "Line 3 .* empty cell"),
        ("Payoff\n1.5\n\n2.5\n3.5\n4.5", "Line 3 .* empty cell"),
        ("Path,Payoff\n1,1.5\n2,2.5\n3,3.5\n4,\n", "Line 5 .* empty cell"),
        ("Path,Payoff\n1,\n2,2.5\n3,3.5\n4,1\n", "Line 2 .* empty cell"),
        ("Pfad;Wert\n1;1.000\n2;0\n3;2.500", "decimals or thousands"),
        ("1.000\n0\n250", "decimals or thousands"),
        ("Auszahlung\n1.000\n1.250\n2.125", "decimals or thousands"),
        (rows("{p}", foot=f"{PAYOFFS.sum():.2f}"), "sum of those above"),
        (rows("{p}", foot=f"{PAYOFFS.mean():.4f}"), "mean of those above"),
        (rows("{k};{g} Taler", "Path;Value\n"), "no number"),
        (rows("{k},", "Path,Value\n"), "empty cell"),
        (repr(np.arange(2000) / 7), "save them all"),
        ("", "at least two"),
        (rows("{p}", "Payoff\nabout 12.5\n"), "Line 2 .* no number"),
        (rows("{k}", "Path\n"), "only the numbers of the paths"),
    ],
    ids=range(18),
)
def test_what_could_be_misread_is_asked_about(read, content, words):
    with pytest.raises(bl.ProblemError, match=words):
        read(content)


def test_a_column_is_named_and_what_was_read_is_said(read, caplog):
    content = rows("{k},{s},{p}", ",payoff,discounted\n")
    with caplog.at_level(logging.INFO, "barrierlab"):
        assert read(content, "Discounted") == read(content, 3) == PAYOFFS.tolist()
    assert f"40 payoffs from column 'discounted', with mean {PAYOFFS.mean():.8g}" in caplog.text
    with pytest.raises(bl.ProblemError, match="choose from 1, payoff, discounted"):
        read(content, "pv")


@pytest.mark.slow
def test_a_million_lines_are_read(tmp_path):
    np.savetxt(path := tmp_path / "many.txt", many := np.resize(PAYOFFS, 10**6), header="payoff")
    assert np.array_equal(bl.read_payoffs(path), many)
