import numpy as np

from mfdvd.plate_table import PlateTable


def test_a_shared_table_forgets_only_the_plates_that_no_user_needs():
    table, plates = PlateTable(), np.array([11, 22, 33])
    first, second = table.columns(np.uint32), table.columns(np.int64, np.int32)
    table.make_room(3)
    rows = table.rows(plates)
    first.arrays[0][rows], first.keep_after = [6, 5, 5], 5
    second.arrays[0][rows], second.keep_after = [70, 71, 70], 70
    second.arrays[1][rows] = [1, 2, 3]
    table.make_room(100_000)
    rows = table.rows(plates)
    found = [column[rows].tolist() for column in (*first.arrays, *second.arrays)]
    assert found == [[6, 5, 0], [70, 71, 0], [1, 2, 0]]
