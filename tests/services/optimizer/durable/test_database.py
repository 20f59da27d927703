import time

import pytest

from rephase_services.optimizer.durable import database


def test_a_transaction_that_the_server_ended_for_idling_can_be_tried_again(postgres):
    engine = database.connect(postgres.new_database())
    with pytest.raises(database.UNREACHABLE), engine.begin() as connection:
        connection.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = 1")
        time.sleep(0.5)
        connection.exec_driver_sql("SELECT 1")
    with engine.begin() as connection:
        assert connection.exec_driver_sql("SELECT 1").scalar() == 1
    engine.dispose()
