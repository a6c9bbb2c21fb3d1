" Syntax highlighting for snapnet's policies.
if exists("b:current_syntax")
  finish
endif

" Names hold hyphens and dots, so the operators that hold a hyphen are matched whole.
syntax iskeyword @,48-57,_,-,.

syntax keyword snapDefinition const enum state policy import field reassemble as
syntax keyword snapDefinition capacity expire window replicas at
syntax keyword snapControl if then else id drop atomic let for
syntax keyword snapControl in do
syntax keyword snapBuiltin assign-egress assumption hash file log reply push-vlan pop-vlan
syntax keyword snapBuiltin min max abs log2 prefix domain
syntax keyword snapConstant True False null all now stream dns.addresses ICMP
syntax keyword snapConstant TCP UDP FIN SYN RST ACK FIN-ACK SYN-ACK
syntax keyword snapConstant RST-ACK Iframe Pframe Bframe mirror echo reset unreachable
syntax keyword snapConstant prohibited time-exceeded too-big
syntax keyword snapField inport outport srcip dstip proto srcport dstport srcmac
syntax keyword snapField dstmac vlan ethtype ttl dscp length tcp.flags tcp.syn
syntax keyword snapField tcp.ack tcp.fin tcp.rst icmp.type dns.response dns.qname dns.rdata dns.ttl
syntax keyword snapField ftp.port smtp.mta http.host http.user-agent http.session-id mpeg.frame-type content ecn
syntax keyword snapField fragment payload.length tcp.seq tcp.ackno tcp.window icmp.code icmp.id arp.op
syntax keyword snapField arp.srcip arp.dstip priority tls.sni fragment.id tunnel tunnel.id inner.srcip
syntax keyword snapField inner.dstip inner.proto inner.srcport inner.dstport inner.srcmac inner.dstmac inner.vlan inner.ethtype
syntax keyword snapField inner.ttl inner.dscp inner.tcp.flags inner.tcp.syn inner.tcp.ack inner.tcp.fin inner.tcp.rst inner.icmp.type
syntax keyword snapField inner.ecn inner.fragment inner.payload.length inner.tcp.seq inner.tcp.ackno inner.tcp.window inner.icmp.code inner.icmp.id
syntax keyword snapField inner.arp.op inner.arp.srcip inner.arp.dstip

syntax match snapOperator /←\|!=\|++\|+=\|--\|-=\|\.\.\|<-\|<<\|<=\|=>\|>=\|>>\|¬\|!\|%\|&\|\*\|+\|\w\@<!-\|\/\|;\|<\|=\|>\|\^\||\|\~/
syntax match snapNumber /\<-\=\(0x\x\+\|\d\+\(ns\|us\|ms\|s\|m\|h\)\=\)\>/
syntax match snapAddress /\<\d\+\(\.\d\+\)\{3}\(\/\d\+\)\=/
syntax match snapAddress /\x*:[0-9A-Fa-f:.]\+\(\/\d\+\)\=/
syntax match snapVariable /\w\k*\ze\[/
syntax match snapEscape /\\\(x\x\x\|.\)/ contained
syntax region snapString start=/"/ end=/"\|$/ contains=snapEscape
syntax match snapComment /#.*/ contains=@Spell

highlight default link snapDefinition Type
highlight default link snapControl Statement
highlight default link snapBuiltin Function
highlight default link snapConstant Constant
highlight default link snapField Special
highlight default link snapOperator Operator
highlight default link snapNumber Number
highlight default link snapAddress Number
highlight default link snapVariable Identifier
highlight default link snapEscape SpecialChar
highlight default link snapString String
highlight default link snapComment Comment

let b:current_syntax = "snap"
