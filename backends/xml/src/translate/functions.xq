declare function local:line($row) {
  string-join($row?* ! (encode-for-uri(.) || ','))
};
declare function local:distinct($rows) {
  for $row in $rows group by $line := local:line($row) return head($row)
};
declare function local:index($rows, $column) {
  map:merge(for $row in $rows group by $key := $row($column) where $key != '' return map { $key: $row })
};
declare function local:or-nulls($rows, $width) {
  if (exists($rows)) then $rows else array { (1 to $width) ! '' }
};
declare function local:like($term, $parts) {
  let $end := if (starts-with($term, '<')) then 0 else string-length(tokenize($term, '"')[last()])
  let $text := substring($term, 2, string-length($term) - $end - 2)
  let $after := fold-left(subsequence($parts, 2, count($parts) - 2),
    substring($text, string-length(head($parts)) + 1)[starts-with($text, head($parts))],
    function($rest, $part) { $rest[contains(., $part)] ! substring-after(., $part) })
  return matches($term, '^[<"]') and exists($after[ends-with(., $parts[last()])])
};
