from pvedge.outputs.notifier import services
from pvedge.outputs.notifier.delivery import BURST, MAX_WAITING, Delivery, drop_finished
from pvedge.outputs.notifier.services import Service
from pvedge.outputs.notifier.state import Message, State
from tests.outputs.notifier.services import Phone

PACE_S = 900


def deliver(state, deliveries, *titles, after=0):
    state.clock += after
    state.waiting += [Message(title=title, body="Look.", level="failure") for title in titles]
    for delivery in deliveries:
        delivery.start(lambda site: False, only_urgent=False)
        if delivery.sending:
            delivery.sending.result(30)
        delivery.finish()
    drop_finished(state, deliveries)


def test_past_the_rate_limit_messages_wait_and_go_as_one(phone):
    state = State()
    deliveries = [Delivery(Service(phone.url, "it"), state, PACE_S, "en")]
    for number in range(BURST + 2):
        deliver(state, deliveries, f"Fault {number}")
    assert len(phone.messages) == BURST
    deliver(state, deliveries, after=PACE_S)
    assert phone.messages[BURST]["message"] == "Fault 10\nLook.\n\nFault 11\nLook."
    assert state.waiting == []


def test_an_urgent_message_goes_alone_and_past_the_rate_limit(phone):
    state = State()
    deliveries = [Delivery(Service(phone.url, "it"), state, PACE_S, "en")]
    for number in range(BURST + 2):
        deliver(state, deliveries, f"Fault {number}")
    state.waiting.append(Message(title="Fire risk", body="Keep away.", level="failure", is_urgent=True))
    deliver(state, deliveries)
    deliver(state, deliveries, "Later")
    deliver(state, deliveries)
    assert [message["title"] for message in phone.messages[BURST:]] == ["2 messages from pvedge", "Fire risk"]
    assert [message.title for message in state.waiting] == ["Later"]


def test_an_urgent_message_does_not_wait_for_the_next_retry(phone):
    state = State()
    deliveries = [Delivery(Service(phone.url, "it"), state, PACE_S, "en")]
    phone.status = 503
    deliver(state, deliveries, "Fault")
    phone.status = 200
    state.waiting.append(Message(title="Fire risk", body="Keep away.", level="failure", is_urgent=True))
    deliver(state, deliveries)
    deliver(state, deliveries)
    assert [message["title"] for message in phone.messages] == ["Fault", "Fire risk"]


def test_a_reply_that_trickles_meets_the_deadline(phone, monkeypatch):
    monkeypatch.setattr(services, "DEADLINE_S", 2)
    phone.trickles = True
    assert Service(phone.url, "it").send("Title", "Body") == "it did not answer within 2 s"


def test_a_service_that_is_down_gets_its_message_later_and_the_other_gets_it_once(phone, cleanup):
    other, state = cleanup.enter_context(Phone()), State()
    deliveries = [Delivery(Service(it.url, "it"), state, PACE_S, "en") for it in (phone, other)]
    phone.status = 503
    deliver(state, deliveries, "Fault")
    deliver(state, deliveries, after=1)
    assert (phone.requests, len(other.messages), len(state.waiting)) == (1, 1, 1)
    phone.status = 200
    deliver(state, deliveries, after=5)
    assert (len(phone.messages), len(other.messages), state.waiting) == (1, 1, [])


def test_a_long_wait_keeps_the_latest(phone):
    state = State()
    deliveries = [Delivery(Service(phone.url, "it"), state, PACE_S, "en")]
    phone.status = 503
    deliver(state, deliveries, *(f"Fault {number}" for number in range(MAX_WAITING + 50)))
    phone.status = 200
    deliver(state, deliveries, after=5)
    assert [message["title"] for message in phone.messages] == [f"{MAX_WAITING} messages from pvedge"]
    assert f"Fault {MAX_WAITING + 49}\n" in phone.messages[0]["message"]
