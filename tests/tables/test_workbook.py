import datetime
import io
import random
import zipfile

import openpyxl
import pytest
import xlsxwriter

ROWS = [["Latencies"], [], ["Arm", "ms"], ["=1+1", 1.234], [7, 2], ["NA", None], ["NA", "3.5"]]


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        if rows is ROWS:
            sheet["A4"].data_type = "s"  # typed as text, not as a formula
            sheet["A5"].number_format = "000"
    book.save(data := io.BytesIO())
    return data.getvalue()


def rewritten(data, change):
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(out := io.BytesIO(), "w") as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)))
    return out.getvalue()


def test_a_sheet_reads_as_it_is_shown(read):
    arms, notes = read(workbook(Data=ROWS))
    assert arms == {"=1+1": [1.234], "007": [2], "NA": [3.5]}
    assert "1 missing value, on line 6" in notes


def test_rows_past_the_declared_size_are_read(read):
    data = workbook(Data=ROWS)
    understated = rewritten(data, lambda xml: xml.replace(b'"A1:B7"', b'"A1:B4"'))
    assert b"A1:B4" in understated
    assert read(understated) == read(data)


def test_several_sheets_need_a_choice(read):
    data = workbook(Data=ROWS, Other=[["a", "b"], [1, 2]])
    with pytest.raises(ValueError, match=r"'Data', 'Other' all hold data.*--sheet Data"):
        read(data)
    with pytest.raises(ValueError, match="no sheet 'x'"):
        read(data, sheet="x")
    assert read(data, sheet="other")[0] == {"a": [1], "b": [2]}


@pytest.mark.parametrize("cell", ["2,5", datetime.date(2024, 5, 1), True])
def test_cells_that_excel_did_not_take_as_numbers_are_refused(read, cell):
    with pytest.raises(ValueError, match="line 3"):
        read(workbook(Data=[["arm", "v"], ["a", 1.234], ["b", cell], ["b", 4]]))


def test_a_damaged_workbook_gives_a_message(read):
    rng, data, refused = random.Random(0), workbook(Data=ROWS), 0

    def damage(xml):
        at = rng.randrange(len(xml))
        return xml[:at] + rng.choice([b"", b"9", b"<", b"x"]) + xml[at + 1 :]

    for _ in range(40):
        try:
            read(rewritten(data, lambda xml: damage(xml) if rng.random() < 0.3 else xml))
        except ValueError:
            refused += 1
    assert refused > 10
    with pytest.raises(ValueError, match="damaged"):
        read(data[:-100])


def test_a_cover_sheet_is_no_rival(read):
    arms, notes = read(workbook(About=[["Measured in March"]], Data=[["a", "b"], [1, 2]]))
    assert (arms, "left out the sheet 'About'" in notes) == ({"a": [1], "b": [2]}, True)


def test_durations_and_errors(read):
    times = [datetime.timedelta(hours=30, seconds=1.5), datetime.time(0, 1, 47), "#NULL!", "#CALC!"]
    arms, notes = read(workbook(Data=[["arm", "lap"], *(["a", time] for time in times)]))
    assert arms == {"a": [108001.5, 107]}
    assert "2 missing values" in notes


def test_strict_open_xml(read):
    def strict(xml):
        for part in (b"spreadsheetml", b"officeDocument", b"drawingml"):
            usual = b"http://schemas.openxmlformats.org/" + part + b"/2006/"
            xml = xml.replace(usual, b"http://purl.oclc.org/ooxml/" + part + b"/")
        return xml

    data = workbook(Data=ROWS)
    assert b"purl.oclc.org/ooxml/spreadsheetml/main" in rewritten(data, strict)
    assert read(rewritten(data, strict)) == read(data)


def with_formulas(results):
    with xlsxwriter.Workbook(data := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["arm", "x", "y"])
        for row, result in enumerate(results, 1):
            sheet.write_row(row, 0, ["a", row + 0.5])
            sheet.write_formula(row, 2, f"=B{row + 1}*2", None, result)
    return data.getvalue()


def test_formulas_that_were_never_calculated_are_refused_where_they_are_used(read):
    unsaved = workbook(Data=[["arm", "x", "y"], ["a", 1.5, "=B2*2"], ["a", 2.5, "=B3*2"]])
    for data in (with_formulas([0, 0]), unsaved):
        with pytest.raises(ValueError, match="column 'y' were never calculated"):
            read(data, value="y")
        with pytest.raises(ValueError, match="which column"):
            read(data)
        assert read(data, value="x")[0] == {"a": [1.5, 2.5]}


def test_a_formulas_saved_zero_is_a_value(read):
    assert read(with_formulas([0, 5]), value="y")[0] == {"a": [0, 5]}
    calculated = rewritten(with_formulas([0, 0]), lambda x: x.replace(b' fullCalcOnLoad="1"', b""))
    assert read(calculated, value="y")[0] == {"a": [0, 0]}
    total = workbook(Data=[["arm", "x"], ["a", 1], ["a", 2], ["Total", "=SUM(B2:B3)"]])
    assert read(total)[0] == {"a": [1, 2]}


def test_different_units_in_number_formats_are_converted(read):
    def formatted(*formats):
        book = openpyxl.Workbook()
        for row in [["a", "b"], [48.5, 0.125], [51, 2]]:
            book.active.append(row)
        for column, number_format in zip("AB", formats, strict=True):
            for cell in book.active[column][1:]:
                cell.number_format = number_format
        book.save(data := io.BytesIO())
        return read(data.getvalue())[0]

    assert formatted('0.0 "ms"', '#,##0.000" s"') == {"a": [48.5, 51], "b": [125, 2000]}
    # A comma after the digits shows thousands, so these cells hold ms too.
    for other in ("General", '0.0 "ms"', '0.0,"s"'):
        assert formatted('0.0 "ms"', other) == {"a": [48.5, 51], "b": [0.125, 2]}
