declare function local:trim($text) {
  replace(string($text), '^\s+|\s+$', '')
};
declare function local:iri($text) {
  if (matches($text, '^[A-Za-z][A-Za-z0-9+.\-]*:') and not(matches($text,
    '[\s&#x7F;-&#x9F;<>"{}|\\\^`\[\]]|%[0-9A-Fa-f]?([^0-9A-Fa-f]|$)|#.*#')))
  then '<' || $text || '>' else ()
};
declare function local:tag($node, $own) {
  let $written := local:trim(head(($own, $node/ancestor-or-self::*[@xml:lang][1]/@xml:lang)))
  let $tag := translate($written, 'ABCDEFGHIJKLMNOPQRSTUVWXYZ_', 'abcdefghijklmnopqrstuvwxyz-')
  return if (matches($tag, '^[a-z]{2,3}(-[a-z0-9]{1,8})*$')) then '@' || $tag else ''
};
declare function local:full-name($vcard) {
  let $lines := (tokenize($vcard, '[\r\n]') ! local:trim(.))[matches(., '^(FN|fn)(;[^:]*)?:')]
  return head((($lines ! local:trim(substring-after(., ':')))[. != ''], $vcard))
};
declare function local:join($parts) {
  let $filled := $parts[.(2) != '']
  return string-join((head($filled) ! .(2), tail($filled) ! (.(1) || .(2))))
};
declare function local:normalize($text) {
  normalize-unicode(normalize-space(translate($text, '&#x98;&#x9C;', '')))
};
declare function local:strip-punctuation($text) {
  replace(replace($text, '[ /:;,=]+$', ''), '([\p{L}\p{N}]{3}|[)\]])\.$', '$1')
};
