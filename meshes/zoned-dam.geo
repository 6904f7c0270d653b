// A section through an embankment dam: a core between two rockfill shells. Lengths are in metres.
DefineConstant[ size = 0.6 ];

Point(1) = {0, 0, 0, 2 * size};   // the upstream toe
Point(2) = {34, 0, 0, size};
Point(3) = {52, 0, 0, size};
Point(4) = {82, 0, 0, size};      // the downstream toe
Point(5) = {46, 20, 0, size};     // the crest
Point(6) = {40, 20, 0, size};

Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4};
Line(4) = {4, 5}; Line(5) = {5, 6}; Line(6) = {6, 1};
Line(7) = {2, 6}; Line(8) = {3, 5};

Curve Loop(1) = {1, 7, 6};      Plane Surface(1) = {1};
Curve Loop(2) = {2, 8, 5, -7};  Plane Surface(2) = {2};
Curve Loop(3) = {3, 4, -8};     Plane Surface(3) = {3};

Physical Surface("shells") = {1, 3};
Physical Surface("core") = {2};
Physical Curve("reservoir") = {6};
Physical Curve("tailwater") = {4};
