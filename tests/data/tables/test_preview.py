import pytest

DAYS = [f"2024-01-{day:02}" for day in range(1, 15)]


def roles(answer):
    return {column["heading"]: column["role"] for column in answer["preview"]["columns"]}


def shops(days=DAYS):
    rows = (
        f"{shop},{region},{day},{10 + n},{n % 3}.5,{n % 2},x"
        for shop, region in ("an", "bn", "cs")
        for n, day in enumerate(days)
    )
    return "\n".join(["Shop,Region,Date,Sales,Price,In stock,Note", *rows])


ROLES = {"Shop": "id", "Region": "tag", "Date": "time", "Sales": "target", "Price": "regressor"}
ROLES |= {"In stock": "censored", "Note": "unused"}


def test_a_preview_has_the_first_rows_and_each_columns_role(api):
    answer = api.post("/v1/tables?tag_cols=Region", content=shops()).json()
    assert roles(answer) == ROLES
    assert len(answer["series"]) == 3
    assert (len(answer["preview"]["rows"]), answer["preview"]["row_count"]) == (10, 42)
    assert answer["preview"]["rows"][1] == ["a", "n", "2024-01-02", "11", "1.5", "1", "x"]


def test_a_table_that_cannot_be_read_has_the_same_roles_and_its_error(api):
    file = shops(["01/02/2024", "02/03/2024", "05/03/2024"])
    refused = api.post("/v1/tables?tag_cols=Region", content=file)
    answer = api.post("/v1/tables?tag_cols=Region&preview=only", content=file).json()
    assert (refused.status_code, answer["series"], roles(answer)) == (422, [], ROLES)
    assert answer["error"]["remedies"] == refused.json()["remedies"]
    assert answer["error"]["remedies"][0]["label"] == "The day comes first"


def test_time_across_the_page_is_previewed_as_it_is_written(api):
    file = f"Shop,Region,{','.join(DAYS[:4])}\na,n,1,2,3,4\nb,n,5,6,7,9\n"
    preview = api.post("/v1/tables?tag_cols=Region", content=file).json()["preview"]
    assert preview["across"]
    assert [column["role"] for column in preview["columns"]] == ["id", "tag", *["target"] * 4]
    assert preview["columns"][1]["also"] == "id"


@pytest.mark.parametrize(
    ("file", "options"),
    [
        ("ds,y\n2024-01-01,1\n2024-01-02,2\n2024-01-03,2", {"table": 3}),
        ("ds,y\n2024-01-01,1\n2024-01-02,2\n2024-01-03,2", {"encoding": "klingon"}),
        ("ds,y\n2024-01-01,1\n2024-01-02,2\n2024-01-03,2", {"timezone": "Paris"}),
        ("ds,y\n2024-01-01,1.5\n2024-01-02,2.25\n2024-01-03,2", {"decimal": "comma"}),
        ("ds,y\n13/01/2024,1\n14/01/2024,2\n15/01/2024,2", {"date_order": "mdy"}),
        ("ds,y,sold\n2024-01-01,,1\n2024-01-02,,2\n2024-01-03,,2", {}),
        ("ds,y\n2024-01-01,1\n2024-01-02,2\n2024-01-03,2", {"freq": "MS"}),
        ("ds,y\n" + "\n".join(f"2024-10-27 0{h}:00,{n}" for n, h in enumerate("012234")), {}),
    ],
)
def test_an_error_that_names_an_option_has_remedies_that_settle_it(api, file, options):
    choices = api.post("/v1/tables", params=options, content=file).json()["remedies"]
    assert choices
    for remedy in choices:
        assert remedy["options"][remedy["option"]] == remedy["value"]
        assert "=" not in remedy["label"]
        assert api.post("/v1/tables", params=options | remedy["options"], content=file).is_success
