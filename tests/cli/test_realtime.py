import json

import sparsetap as st


def test_run_and_send_take_the_rate_of_the_recording(command, channel, service, stream_id):
    options = "plant.csv", "--taps", 8, "--realtime", "--json"
    assert "give --sample-rate" in command("run", *options, status=1).err
    online = st.SparseTLS(8, realtime=True, rate=500)
    online.update(*channel)
    for words in (["run"], ["send", "--stream", stream_id, "--url", service.url]):
        assert (
            json.loads(command(*words, *options, "--sample-rate", 500).out)["terms"] == online.model().terms
        )
    assert service.status(stream_id)["model"]["realtime"] is True
