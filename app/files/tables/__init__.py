"""Tables of numbers, as people and programs write them. A file goes through these steps:

1. `sources` opens it, and `formats` refuses what is no table.
2. One reader makes a `Table` of named columns: `delimited` or `workbook`, both through `layout` (which
   finds the header) and `grid` (which reads the rows); `documents` for JSON; `memory` for arrays.
3. `choice` picks the time and the outputs, by the `headings` and the kinds of their `cells`.
4. `numbers` and `clock` convert those columns, with `units`, `dates` and `codes`.
5. `samples` makes a reference, skipping rows with holes; `matrices` makes an array that may lose no row.
"""
