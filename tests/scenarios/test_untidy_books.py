"""One book, saved in many ways. Each gives the clean book, or a message that names the cause."""

import csv
import datetime
import io
import re

import openpyxl
import pandas as pd
import pytest

from batchprice import InputError, InputWarning, scenarios

pytestmark = pytest.mark.filterwarnings("error::batchprice.InputWarning")

TODAY = datetime.date(2026, 12, 21)
BOOK = pd.DataFrame(
    {
        "trade_id": ["00123", "00124", "7"],
        "desk": ["Rates", "Flow, Paris", "Index; Asia"],
        "model": "heston",
        "option": ["call", "put", "call"],
        "spot": 4500.5,
        "strike": [4400.0, 12650.25, 0.0],
        "valuation_date": TODAY,
        "expiry": [datetime.date(2027, 3, 4), datetime.date(2028, 6, 16), TODAY],
        "rate": [0.041, -0.005, 0.0],
        "v0": 0.04,
        "kappa": 1.125,
        "theta": 0.05,
        "sigma": 0.3,
        "rho": [-0.7, -1.0, 0.25],
        "quantity": [1500, -20, 3],
    }
)
NUMBERS = list(BOOK.select_dtypes("number"))
DATES = ["valuation_date", "expiry"]


def respelt(names, spell):
    return BOOK.assign(**{name: BOOK[name].map(spell) for name in names})


def text(frame=BOOK, **options):
    return frame.to_csv(index=False, **{"lineterminator": "\n"} | options)


def grouped(thousands, mark):
    marks = str.maketrans({",": thousands, ".": mark})
    return respelt(NUMBERS, lambda number: f"{number:,}".translate(marks))


def dated(pattern):
    return text(respelt(DATES, lambda date: date.strftime(pattern)))


def workbook(frame=BOOK, **options):
    buffer = io.BytesIO()
    frame.to_excel(buffer, index=False, engine="openpyxl", **options)
    return buffer.getvalue()


HEADER, *ROWS = text().splitlines(keepends=True)
SERIALS = respelt(DATES, lambda date: (date - datetime.date(1899, 12, 30)).days)
FORMS = {
    "clean": text(),
    **{codec: text().encode(codec) for codec in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "unicode text": text(sep="\t", lineterminator="\r\n").encode("utf-16"),
    "code page": text(grouped("\xa0", ","), sep=";").encode("cp1252"),
    "old line ends": text(lineterminator="\r"),
    "doubled line ends": text(lineterminator="\r\r\n"),
    "no last line end": text().rstrip(),
    "semicolons": text(sep=";"),
    "bars": text(sep="|"),
    "declared separator": "sep=;\r\n" + text(sep=";"),
    "all quoted": text(quoting=csv.QUOTE_ALL),
    "decimal commas": text(sep=";", decimal=","),
    "quoted decimal commas": text(decimal=","),
    "thousands by commas": text(grouped(",", ".")),
    "thousands by points": text(grouped(".", ","), sep=";"),
    "thousands by narrow spaces": text(grouped("\u202f", ","), sep="\t"),
    "thousands by apostrophes": text(grouped("’", "."), sep=";"),
    "percentages": text(BOOK.assign(rate=["4.1%", "-0.5 %", "0%"], sigma="30%")),
    "currency signs": text(respelt(["spot", "strike"], "${:,.2f}".format)),
    "accountants' negatives": text(respelt(NUMBERS, lambda x: f"({-x})" if x < 0 else x)),
    "typeset minus": text(respelt(NUMBERS, lambda x: str(x).replace("-", "−"))),
    "exponents": text(float_format="%.8E"),
    "capitals": HEADER.upper() + "".join(ROWS).replace("heston", "HESTON").replace("put", "Put"),
    "headers as words": text(BOOK.rename(columns=lambda h: f" {h.replace('_', ' ').title()}\xa0")),
    "camel case": text(BOOK.rename(columns={"valuation_date": "ValuationDate"})),
    "padding": text(respelt(BOOK, " {} ".format)),
    "letters for options": text(BOOK.assign(option=["C", "p", " c"])),
    "ids as formulas": text(respelt(["trade_id"], '="{}"'.format)),
    "reversed columns": text(BOOK.iloc[:, ::-1]),
    "titles": "Equity book\nSaved on 21 December; by hand, at noon\n\n" + text(),
    "empty rows": HEADER + "\n" + ",,,,,,,,,,,,,,\n  \n".join(ROWS) + "\n\n",
    "repeated header": HEADER.join(["", *ROWS]),
    "trailing separators": text(lineterminator=",,\n"),
    "day first": dated("%d/%m/%Y"),
    "month first": dated("%m/%d/%Y"),
    "dots": dated("%d.%m.%Y"),
    "year first": dated("%Y/%m/%d"),
    "compact": dated("%Y%m%d"),
    "short month": dated("%d-%b-%y"),
    "long month": dated("%A, %B %d, %Y"),
    "exchange style": text(respelt(DATES, lambda date: date.strftime("%d%b%Y").upper())),
    "times": dated("%Y-%m-%dT23:30:00-05:00"),
    "xlsx": workbook(),
    "xlsx away from the corner": workbook(startrow=3, startcol=2),
    "xlsx of text": workbook(BOOK.astype(str)),
    "xlsx of day numbers": workbook(SERIALS),
    "parquet": BOOK.to_parquet(),
    "parquet of categories": BOOK.astype("category").to_parquet(),
    "parquet with an index": BOOK.set_index("trade_id").to_parquet(),
}


def assert_is_the_book(path, **reading):
    loaded = scenarios.load(path, **reading)
    found = {name: given.values for name, given in loaded.inputs().items()}
    for name in BOOK:
        values = found[name].astype("datetime64[D]") if name in DATES else found[name]
        assert values.tolist() == BOOK[name].tolist(), name
    assert found["maturity"].tolist() == [73 / 365, 543 / 365, 0]
    assert not len(loaded.expand().invalid.rows)
    assert loaded.digest() == scenarios.load(BOOK).digest()


@pytest.mark.parametrize("form", FORMS)
def test_form_gives_the_clean_book(form, write):
    assert_is_the_book(write(FORMS[form]))


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (text(SERIALS), "day number"),
        (dated("%d/%m/%y"), "--date-order ymd"),
        (text() + "Total,,,,,,,,,,,,,,1483\n", "row 5, 'Total', is left out"),
        (text() + "Total,,,,13501.5,17050.25,,,0.036,0.12,3,0.15,0.9,-1.45,1483\n", "left out"),
        (text() + "\nSource: the front office\n", "row 6, .* is left out"),
        ("Dividend: 2%\n" + text(), "row 1 mentions dividend"),
    ],
    ids=["serials", "short years", "total", "total of all", "remark", "setting in a title"],
)
def test_form_gives_the_clean_book_and_says_what_it_assumed(content, warning, write):
    with pytest.warns(InputWarning, match=warning):
        assert_is_the_book(write(content))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        (HEADER, "no rows"),
        (text().replace("strike", "strke"), "no column 'strike'. Did you mean 'strke'?"),
        (text(BOOK.drop(columns="kappa")), "no column 'kappa'"),
        (text(BOOK.drop(columns="valuation_date")), "no column 'valuation_date'"),
        (text(BOOK.assign(Strike=1)), "strike twice"),
        (text().replace("Rates", '"Rates'), "quote in line 2"),
        (text() + text(BOOK.iloc[:, ::-1]), "second, different header in row 5"),
        (text().encode("utf-16")[:-1], "cut short"),
        (text().encode() + b"\0\0", "zero bytes"),
        (workbook()[:-40], "not a readable xlsx"),
        (BOOK.to_parquet()[:-40], "not a readable Parquet"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "old xls"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 60 else "",
)
def test_unusable_file_is_refused_with_its_name_and_the_cause(content, cause, write):
    with pytest.raises(InputError, match=f"book.csv.*{re.escape(cause)}"):
        scenarios.load(write(content))


def test_ambiguous_date_needs_the_flag(write, inputs):
    path = write(text(BOOK.assign(expiry="03/04/2027")))
    with pytest.raises(InputError, match=r"expiry holds '03/04/2027'.*ambiguous.*--date-order"):
        scenarios.load(path)
    assert inputs(path, date_order="dmy")["maturity"] == [103 / 365] * 3
    assert inputs(path, date_order="mdy")["maturity"] == [73 / 365] * 3


def test_dates_that_are_not_needed_may_be_ambiguous(write, inputs):
    found = inputs(write(text(BOOK.assign(expiry="03/04/2027", maturity=0.25))))
    assert (found["maturity"], found["expiry"]) == ([0.25] * 3, ["03/04/2027"] * 3)


def test_row_split_by_a_bare_comma_is_invalid_and_keeps_no_shifted_numbers(write, faults, inputs):
    path = write(text().replace("12650.25", "12,650.25"))
    assert list(faults(path)) == [1]
    assert "Row 3: the header has 15 columns, but this row has 16" in faults(path)[1]
    assert pd.isna(inputs(path)["strike"]).tolist() == [False, True, False]


def test_quoted_text_may_span_lines(write, inputs):
    notes = ['Sold "as is",\nby phone', 'x="1"', "a\r\nb"]
    assert inputs(write(text(BOOK.assign(desk=notes))))["desk"] == notes


def test_cut_file_has_an_invalid_last_row(write, faults):
    assert "cut short" in faults(write(text()[:-20]))[2]


def test_file_cut_inside_its_last_number_warns(write):
    with pytest.warns(InputWarning, match="cut short"):
        scenarios.load(write(text(BOOK[[*BOOK.columns.drop("kappa"), "kappa"]])[:-3]))


def test_row_numbers_count_titles_and_gaps(write, faults):
    content = "Title\n\n" + HEADER + ROWS[0] + "\n" + ROWS[1].replace("12650.25", "12b50")
    assert faults(write(content))[1].startswith("Row 6: strike is '12b50'")


def test_code_page_is_shown_and_can_be_named(write, inputs):
    western = write(text(BOOK.assign(desk="Zürich")).encode("cp1252"))
    with pytest.warns(InputWarning, match="Windows-1252.*'Zürich'.*--encoding"):
        assert inputs(western)["desk"][0] == "Zürich"
    cyrillic = write(text(BOOK.assign(desk="Москва")).encode("cp1251"))
    assert inputs(cyrillic, encoding="cp1251")["desk"][0] == "Москва"


def test_one_stray_byte_does_not_garble_utf8(write, inputs):
    content = text(BOOK.assign(desk="Genève")).encode().replace(b"00124", b"00124\x92")
    with pytest.warns(InputWarning, match="line 3"):
        found = inputs(write(content))
    assert (found["desk"], found["trade_id"][1]) == (["Genève"] * 3, "00124’")


def edited_workbook(path, edit):
    book = openpyxl.load_workbook(io.BytesIO(workbook()))
    edit(book)
    book.save(path)
    return path


def test_workbook_formats_are_read_as_shown(tmp_path):
    def edit(book):
        sheet = book.active
        sheet["A2"], sheet["A2"].number_format = 123, "00000"
        sheet["I2"].number_format = "0.0%"
        sheet["I3"], sheet["I3"].number_format = -0.5, '0.0"%"'
        book.create_sheet("Notes", 0)["A1"] = "Prices by model"

    assert_is_the_book(edited_workbook(tmp_path / "book.xlsx", edit))


def test_workbook_cells_without_a_value_are_invalid(tmp_path, faults):
    def edit(book):
        book.active["F2"], book.active["F3"] = "=E2*0.9", "#REF!"

    found = faults(edited_workbook(tmp_path / "book.xlsx", edit))
    assert "strike is a formula whose value was never calculated" in found.pop(0)
    assert "strike is '#REF!'" in found.pop(1)
    assert not found


def test_workbook_with_two_books_needs_the_sheet(tmp_path):
    path = edited_workbook(tmp_path / "book.xlsx", lambda book: book.copy_worksheet(book.active))
    with pytest.raises(InputError, match=r"several sheets.*--sheet"):
        scenarios.load(path)
    assert_is_the_book(path, sheet="sheet1 copy")


def test_long_book_keeps_every_row_in_order(write, inputs):
    long = BOOK.iloc[[0] * 4500].assign(strike=range(4500))
    assert inputs(write(text(long, sep=";", decimal=",")))["strike"] == list(range(4500))


def test_missing_file_suggests_its_neighbour(write):
    with pytest.raises(InputError, match=r"does not exist. Did you mean 'book.csv'"):
        scenarios.load(write(text()).with_name("boook.csv"))
