import gzip
import random
import re
from dataclasses import replace

import pytest
from open61850 import scl as peer_scl
from open61850.server.model import IedModel

from deltagrid.iec61850 import cdc
from deltagrid.iec61850.discovery import as_toml, discover
from deltagrid.iec61850.model import (
    DataSet,
    DynamicDataSets,
    GooseControl,
    Ied,
    LogicalDevice,
    ReportControl,
)
from deltagrid.iec61850.scl import document, read_ied, read_scl, write_scl
from deltagrid.model.errors import InputError

IED = """<IED name="Home" manufacturer="Müller"><AccessPoint name="AP"><Server><LDevice inst="LD">
<LN0 lnClass="LLN0" inst="" lnType="Zero">
<DataSet name="All"><FCDA ldInst="LD" lnClass="MMXU" lnInst="1" doName="TotW" daName="mag.f" fc="MX"/>
</DataSet><ReportControl name="rcb" datSet="All" buffered="true" intgPd="500" confRev="7">
<RptEnabled max="3"/></ReportControl><GSEControl name="gcb" datSet="All" confRev="2"/></LN0>
<LN lnClass="MMXU" inst="1" lnType="Meter"><DOI name="TotW" desc="Power">
<SDI name="units"><DAI name="multiplier"><Val>k</Val></DAI></SDI></DOI></LN>
<LN lnClass="MMXU" inst="2" lnType="Meter"/>
</LDevice></Server></AccessPoint></IED>"""  # noqa: E501
FILE = f"""<?xml version="1.0" encoding="UTF-8"?>
<SCL xmlns="http://www.iec.ch/61850/2003/SCL">
<Communication><SubNetwork name="N"><ConnectedAP iedName="Home" apName="AP">
<Address><P type="IP">192.0.2.7</P><P type="MMS-Port">10102</P></Address>
<GSE ldInst="LD" cbName="gcb"><Address><P type="MAC-Address">01-0C-CD-01-00-2A</P>
<P type="APPID">001F</P></Address></GSE></ConnectedAP></SubNetwork></Communication>
{IED}
<DataTypeTemplates><LNodeType id="Zero" lnClass="LLN0"/>
<LNodeType id="Meter" lnClass="MMXU"><DO name="TotW" type="MV"/></LNodeType>
<DOType id="MV" cdc="MV"><DA name="mag" fc="MX" bType="Struct" type="Analogue" dchg="true"/>
<DA name="units" fc="CF" bType="Struct" type="Unit"/>
<DA name="maxPts" fc="CF" bType="INT8U"><Val>4</Val></DA>
<DA name="pts" fc="CF" bType="FLOAT32" count="maxPts"/></DOType>
<DAType id="Analogue"><BDA name="f" bType="FLOAT32"/></DAType>
<DAType id="Unit"><BDA name="multiplier" bType="Enum" type="Times"><Val>m</Val></BDA></DAType>
<EnumType id="Times"><EnumVal ord="-3">m</EnumVal><EnumVal ord="0"/><EnumVal ord="3">k</EnumVal>
</EnumType></DataTypeTemplates></SCL>
"""


@pytest.fixture
def save(tmp_path):
    def save(content):
        path = tmp_path / "home.icd"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


def values(ied):
    return {reference: leaf.value for reference, leaf in ied.leaves()}


def test_reads_values_arrays_control_blocks_and_addresses(save):
    [ied] = read_scl(save(FILE))
    assert (ied.name, ied.manufacturer, ied.host) == ("Home", "Müller", "192.0.2.7:10102")
    found = dict(ied.leaves())
    assert found["HomeLD/MMXU1.TotW.units.multiplier"].value == 3
    assert found["HomeLD/MMXU2.TotW.units.multiplier"].value == -3
    assert found["HomeLD/MMXU1.TotW.pts"].count == 4
    assert found["HomeLD/MMXU1.TotW.mag.f"].fc == "MX"
    assert found["HomeLD/MMXU1.TotW.mag.f"].triggers == {"dchg"}
    zero = ied.devices[0].nodes[0]
    assert zero.data_sets == (DataSet("All", (("LD/MMXU1.TotW.mag.f", "MX"),)),)
    assert zero.reports == (ReportControl("rcb", "All", True, 3, integrity_ms=500, revision=7),)
    assert zero.gooses == (GooseControl("gcb", "All", 31, "01:0c:cd:01:00:2a", 2),)


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(FILE.encode()),
        FILE.encode("utf-8-sig"),
        FILE.encode("utf-16"),
        FILE.encode("utf-16-be"),
        FILE.encode("utf-32"),
        FILE.replace("UTF-8", "UTF-16").encode(),
        FILE.replace("UTF-8", "windows-1252").encode("cp1252"),
        FILE.replace("UTF-8", "GB18030").encode("gb18030"),
        "\r\n" + FILE.replace("\n", "\r\n"),
        FILE.replace(' xmlns="http://www.iec.ch/61850/2003/SCL"', ""),
        FILE.replace("<LN0 ", '<x:LN xmlns:x="urn:vendor"/><Private><LN/></Private><LN0 '),
        FILE.replace("<Val>k</Val>", "<Val> 3 </Val>"),
    ],
    ids=lambda _: "",
)
def test_the_same_file_saved_another_way(save, content):
    assert read_scl(save(content)) == read_scl(save(FILE))


def with_value(basic_type, text):
    attribute = f'<DA name="x" fc="ST" bType="{basic_type}"><Val>{text}</Val></DA>'
    return FILE.replace("</DOType>", f"{attribute}</DOType>")


@pytest.mark.parametrize(
    ("basic_type", "text", "value"),
    [
        *(("Dbpos", text, 0) for text in ("intermediate", "intermediate-state", "00")),
        *(("Dbpos", text, 2) for text in ("on", "ON", "2", "10")),
        ("Dbpos", "bad", 3),
        ("FLOAT32", "NaN", None),
        ("FLOAT32", "-.5E1", -5),
    ],
)
def test_every_spelling_of_a_value_is_read(save, basic_type, text, value):
    assert values(read_ied(save(with_value(basic_type, text))))["HomeLD/MMXU1.TotW.x"] == value


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"gcb"', '"rcb"'),
        ("<GSEControl", '<ReportControl name="rcb" datSet="All"/><GSEControl'),
        ('max="3"', 'max="128"'),
        ("001F", ""),
        ("</DataSet>", '<FCDA fc="ST"/></DataSet>'),
    ],
)
def test_unusual_control_blocks_are_no_mistake(save, old, new):
    zero = read_ied(save(FILE.replace(old, new))).devices[0].nodes[0]
    assert (zero.reports[0].name, len(zero.gooses), len(zero.data_sets[0].members)) == ("rcb", 1, 1)


@pytest.mark.parametrize("title", ["1,3,9999,23", '"1,3,9999,23"', "1 3 9999 23"])
def test_selectors_are_read(save, title):
    given = f'<P type="OSI-AP-Title">{title}</P><P type="OSI-TSEL">00 a1</P><P type="IP">'
    ied = read_ied(save(FILE.replace('<P type="IP">', given)))
    assert ied.selectors.changed() == {"t_selector": "00A1", "ap_title": "1.3.9999.23"}


@pytest.mark.parametrize(
    ("services", "allowed"),
    [
        ('<ConfDataSet max="9"/><ReportSettings datSet="Conf"/>', None),
        ('<DynDataSet max="0"/>', None),
        ('<DynDataSet max="3" maxAttributes="7"/>', DynamicDataSets(3, 7, False)),
        ('<DynDataSet max="3"/><ReportSettings datSet="Dyn"/>', DynamicDataSets(3, 100, True)),
        ('<ReportSettings datSet="Dyn"/>', DynamicDataSets()),
    ],
)
def test_the_services_say_which_data_sets_clients_may_create(save, services, allowed):
    text = FILE.replace("<AccessPoint", f"<Services>{services}</Services><AccessPoint")
    ied = read_ied(save(text))
    assert ied.dynamic_data_sets == allowed
    assert read_ied(save(write_scl(ied))) == ied


def test_a_file_that_is_cut_anywhere_is_refused(save):
    whole = FILE.strip().encode()
    for size in random.Random(1).sample(range(len(whole)), 200):
        with pytest.raises(InputError, match=r"home\.icd: "):
            read_ied(save(whole[:size]))


def test_an_altered_file_is_refused_or_keeps_its_other_values(save):
    chance, whole = random.Random(2), FILE.encode()
    right = values(read_ied(save(whole)))
    sources = [range(*found.span()) for found in re.finditer(rb"<Val>.*?</Val>|<Enum.*", whole)]
    accepted = 0
    for _ in range(1000):
        start = chance.randrange(len(whole))
        end = start + chance.choice((0, 1, 1, 2))
        junk = bytes(chance.choices(b'09aZ_ -.,"<>/&;\0\xff', k=chance.choice((0, 1, 1, 2))))
        try:
            ied = read_ied(save(whole[:start] + junk + whole[end:]))
        except InputError as error:
            assert str(error).isprintable()
            continue
        accepted += 1
        as_toml(discover(ied), "", ied.host)
        if not any(start in source or end in source for source in sources):
            assert all(right.get(name, value) == value for name, value in values(ied).items())
    assert accepted > 50


def test_a_value_is_the_number_that_is_written_or_an_error(save):
    chance = random.Random(3)
    for _ in range(300):
        text = "".join(chance.choices("0123456789+-._,eEx \u0663", k=chance.randint(1, 5))).strip()
        basic_type = chance.choice(("INT16", "FLOAT32"))
        try:
            value = values(read_ied(save(with_value(basic_type, text))))["HomeLD/MMXU1.TotW.x"]
        except InputError as error:
            assert "is not a value of this" in str(error)
        else:
            assert text.isascii() and "_" not in text
            assert value == (float(text) if text else None)


def test_chooses_among_several_ieds(save):
    other = IED.replace('"Home"', '"Shed"') + '<IED name="Client"><AccessPoint name="AP"/></IED>'
    path = save(FILE.replace(IED, IED + other))
    assert [ied.name for ied in read_scl(path)] == ["Home", "Shed"]
    assert read_ied(path, "Shed").host == ""
    with pytest.raises(InputError, match="--ied: Home, Shed"):
        read_ied(path)
    with pytest.raises(InputError, match="did you mean 'Shed'"):
        read_ied(path, "shed")


def test_ld_name_replaces_the_domain(save):
    ied = read_ied(save(FILE.replace('LDevice inst="LD"', 'LDevice inst="LD" ldName="Roof"')))
    assert "Roof/MMXU1.TotW.mag.f" in values(ied)
    assert read_ied(save(write_scl(ied))) == ied


def nested_types(levels, width):
    members = "".join(f'<BDA name="a{n}" bType="Struct" type="NEXT"/>' for n in range(width))
    names = ["Analogue", *(f"T{level}" for level in range(levels))]
    types = (
        f'<DAType id="{name}">{members.replace("NEXT", f"T{level}")}</DAType>'
        for level, name in enumerate(names[:-1])
    )
    return f'{"".join(types)}<DAType id="{names[-1]}">'


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (FILE, "", "the file is empty"),
        (FILE, "<html/>", "is not an SCL file"),
        ("</SCL>", "", "in 'SCL': invalid XML"),
        (IED, "", "has no IED"),
        (IED, IED * 2, "IED 'Home': the name Home is already used on line 7"),
        ("UTF-8", "zlib", "the encoding 'zlib' is unknown"),
        ("UTF-8", "ascii", "line 7: is not ascii text"),
        ("<SCL ", '<!DOCTYPE SCL [<!ENTITY a "b">]><SCL ', "line 2: DOCTYPE"),
        ("<Communication>", "<a>" * 100, "nested over 64 deep"),
        ('lnType="Zero"', 'lnType="Gone"', "line 8: LN0 'LLN0': there is no LNodeType 'Gone'"),
        ('inst="2"', 'inst="1"', "the name MMXU1 is already used"),
        ('IED name="Home"', 'IED name="a&quot;&#10;"', "name must be up to 64 letters"),
        ('"f" bType="FLOAT32"', '"f" bType="Struct" type="Analogue"', "contains itself"),
        ('"f" bType="FLOAT32"', '"f" bType="Float32"', "did you mean 'FLOAT32'"),
        ('<DAType id="Analogue">', nested_types(2000, 1), "types are nested over"),
        ('<DAType id="Analogue">', nested_types(9, 30), "expands to over"),
        ('count="maxPts"', 'count="999999999"', "count must be a whole number up to"),
        ("<Val>k</Val>", "<Val>kilo</Val>", "DAI 'multiplier': 'kilo' is not a value"),
        ("<Val>4</Val>", "<Val>256</Val>", "'256' is not a value of this INT8U"),
        ('DAI name="multiplier"', 'DAI name="multipler"', "did you mean 'multiplier'"),
        ('"rcb" datSet="All"', '"rcb" datSet="Gone"', "has no DataSet 'Gone'"),
        ("001F", "zz", "APPID must be"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_file_is_named_with_the_cause(save, old, new, message):
    path = save(FILE.replace(old, new))
    with pytest.raises(InputError) as caught:
        read_scl(path)
    assert str(caught.value).startswith(f"{path}: ")
    assert message in str(caught.value)


def test_files_that_cannot_be_read(save, tmp_path, monkeypatch):
    monkeypatch.setattr(document, "_MAX_BYTES", 1 << 20)
    with pytest.raises(InputError, match="over 1 MB"):
        read_scl(save(gzip.compress(b" " * (2 << 20))))
    with pytest.raises(InputError, match="cut short"):
        read_scl(save(gzip.compress(FILE.encode())[:-20]))
    with pytest.raises(InputError, match="a directory"):
        read_scl(tmp_path)
    with pytest.raises(InputError, match="no such file"):
        read_scl(tmp_path / "gone.icd")


def test_a_built_model_survives_writing_and_loads_in_another_stack(save):
    zero = cdc.lln0(
        data_sets=(DataSet("All", (("LD/GGIO1.AnIn1.mag.f", "MX"), ("LD/GGIO1.Pos", "ST"))),),
        reports=(ReportControl("rcb", "All", instances=2),),
        gooses=(GooseControl("gcb", "All", 5, "01:0c:cd:01:00:05"),),
    )
    node = cdc.logical_node(
        "GGIO",
        cdc.mv("AnIn1", cdc.Units(38, 3), description='<"a" & b>'),
        cdc.bcr("Cnt", cdc.WATT_HOUR, 0.25),
        cdc.dpc("Pos", 4),
        cdc.dps("Ind", 2),
        cdc.apc("AnOut1", cdc.WATT, 2),
        cdc.asg("Lim", 1.5),
    )
    ied = Ied("Home", (LogicalDevice("LD", (zero, cdc.lphd(), node)),), "Müller", "192.0.2.7")
    path = save(write_scl(ied))
    back = read_ied(path)
    assert values(back) == values(ied)
    assert replace(back.devices[0].nodes[0], objects=()) == replace(zero, objects=())
    assert back.devices[0].nodes[2].objects[4].description == '<"a" & b>'
    [seen] = peer_scl.load_ieds(path)
    assert seen.goose_controls[0].address.app_id == 5
    assert "GGIO1$CO$Pos$SBOw$ctlVal" in IedModel.from_scl(path).names("HomeLD")


@pytest.mark.parametrize("name", ["osgp_Pampus.icd", "osgp_WAGO123.icd", "abb_MNSREF615_1.cid.gz"])
def test_vendors_files_survive_writing(shared, save, name):
    [ied] = read_scl(shared / "data/scl" / name)
    path = save(write_scl(ied))
    assert read_scl(path) == [ied]
    peer = IedModel.from_scl(path)
    served = {
        f"{domain}/{'.'.join(parts[:1] + parts[2:])}"
        for domain in (ied.name + device.inst for device in ied.devices)
        for parts in (item.split("$") for item in peer.names(domain))
    }
    assert set(values(ied)) <= served
