"""The pages that name the transactions that the audit passed over."""

from tests.formats.fabric_blocks import RAFT

WHY = "its endorsements do not meet the policy"


def test_the_audit_pages_name_them_with_their_authors(serve):
    client = serve(RAFT)
    for path in ("/audit", "/audit/passed-over", "/audit/blocks/8"):
        assert f"Block 8</a></th><td>a</td><td>{WHY.capitalize()}</td>" in client.get(path).text
    assert "passed over" not in client.get("/audit/blocks/9").text
    [named] = client.get("/api/blocks/8").json["passed_over"]
    assert (named["block"], named["author"], named["why"]) == (8, "a", WHY)
    pages = [client.get("/api/passed-over?limit=4").json]
    pages.append(client.get(f"/api/passed-over?limit=4&before={pages[0]['next_before']}").json)
    assert [each["block"] for page in pages for each in page["items"]] == [11, 8, 7, 6, 2, 2, 1, 1]
    assert pages[1]["next_before"] is None
