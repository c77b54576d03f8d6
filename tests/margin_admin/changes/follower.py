"""A reader of the feed of changes, as another system would be."""


def identity(resource, data):
    if "schedule" in resource:
        return resource, (data["division"], data["schedule"])
    return resource, data["reference" if resource == "notice" else "id"]


class Follower:
    def __init__(self, desk, user, **query):
        self.api = desk.api(user)
        self.query = query
        self.cursor = 0
        self.copy = {}  # by resource and id

    def read(self):
        """The events since it last read."""
        events = []
        has_more = True
        while has_more:
            response = self.api.get("/api/v1/changes/", {"cursor": self.cursor, **self.query})
            assert response.status_code == 200, response.json()
            page = response.json()
            events += page["results"]
            self.cursor, has_more = page["cursor"], page["has_more"]
        for event in events:
            self.copy[identity(event["type"].partition(".")[0], event["data"])] = event["data"]
        return events

    def types(self):
        return [event["type"] for event in self.read()]
