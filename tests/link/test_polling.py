import zmq

from sparsecmd.link.emulator.polling import take_waiting


def test_a_message_that_is_gone_after_the_poll_is_not_waited_for():
    class Deserted(zmq.Socket):
        def poll(self, timeout):
            return zmq.POLLIN

        def recv_multipart(self, flags=0):
            assert flags & zmq.NOBLOCK
            return super().recv_multipart(flags)

    with zmq.Context() as context, Deserted(context, zmq.DEALER) as socket:
        assert take_waiting(socket, 1) == []
